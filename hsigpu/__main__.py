from hsigpu.cli import main

main()
