"""From a scenario to the packets that its receivers would log."""
