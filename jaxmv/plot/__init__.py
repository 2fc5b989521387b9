"""Figures. Result objects import these on demand, so that `import jaxmv` stays light."""
