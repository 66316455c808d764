"""The paper's design: problem P4, Algorithm 1 and its subproblem P5."""
