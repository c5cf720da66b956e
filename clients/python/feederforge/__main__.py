from feederforge.cli import main

main()
