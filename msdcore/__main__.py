from msdcore.cli.main import main

main()
