"""The normal equations AᵀHA dx = rhs, and the back ends that solve them."""
