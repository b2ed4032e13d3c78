from bessd.cli import main

main()
