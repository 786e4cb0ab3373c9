from heatwatch.monitor.cli import main

main()
