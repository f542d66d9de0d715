"""The experiments of section 5 of Wu and Xie's paper."""
