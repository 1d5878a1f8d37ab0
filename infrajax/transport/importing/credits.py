"""Whom to credit for open data, with the address of each licence."""

OPENSTREETMAP = (
    "Map data © OpenStreetMap contributors, under the Open Database Licence "
    "(https://www.openstreetmap.org/copyright, https://opendatacommons.org/licenses/odbl/1-0/)."
)
GEONAMES = "Towns: GeoNames, under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)."
