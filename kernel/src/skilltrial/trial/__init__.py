"""Running one trial: stage the workspace, run the agent, grade."""
