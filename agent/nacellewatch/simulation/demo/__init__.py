"""The simulated turbine through the whole path: ptys, the agent, a broker and a subscriber."""
