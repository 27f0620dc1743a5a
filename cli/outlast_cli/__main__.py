from outlast_cli.main import main

main()
