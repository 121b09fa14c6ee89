from lampyrid.tools.cli.entry import main

main()
