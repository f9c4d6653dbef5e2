from jaxaad.cli import main

main()
