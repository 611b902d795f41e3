from msdcore.pipeline.cli import main

main()
