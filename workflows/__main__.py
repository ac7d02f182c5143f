from xcforge.workflows.cli import main

main()
