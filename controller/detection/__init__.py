"""From a card's counters to measurements of traffic that can be trusted."""
