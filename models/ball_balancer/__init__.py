"""The spindle, disk and automatic ball balancer of Chao, Sung, Wu and Huang (2006)."""
