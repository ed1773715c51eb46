"""The paper's two schemes, as printed."""
