"""How well a few real ranks are used."""
