"""Cuts recordings into trials, joins them and checks them."""
