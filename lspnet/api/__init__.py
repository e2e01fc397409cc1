"""The public layer, which does the work of every command. `lspnet` exports its public names."""
