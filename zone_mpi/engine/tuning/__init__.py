"""Stages of ZONE in learnt variables, for objectives whose scales nobody knows."""
