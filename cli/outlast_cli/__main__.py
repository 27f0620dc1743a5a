from outlast_cli.launch import main

main()
