from spectraq.cli import main

main()
