from lspnet.cli import main

main()
