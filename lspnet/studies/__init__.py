"""The papers' experiments. A study returns numbers; the report draws them."""
