"""How a night's files reach the service: found on a card, uploaded, or left where they lie."""
