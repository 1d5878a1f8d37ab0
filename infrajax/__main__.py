from infrajax.cli import main

main()
