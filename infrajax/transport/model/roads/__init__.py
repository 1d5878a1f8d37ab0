"""The description of roads, what a link costs, and the routes over them."""
