from num_ics.cli import main

main()
