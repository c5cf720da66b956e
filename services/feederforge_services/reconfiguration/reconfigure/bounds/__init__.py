"""What can be proven about the best radial state. Each bound is declared beside its proof."""
