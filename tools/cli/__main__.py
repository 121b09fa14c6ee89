from lampyrid.tools.cli.main import main

main()
