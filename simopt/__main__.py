from simopt.cli import main

main()
