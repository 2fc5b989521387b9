"""What users ask of the solver: frontiers, policies, sensitivities and simulation."""
