"""Tests of the ball balancer, and of any rotor on its base."""
