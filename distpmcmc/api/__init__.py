"""The functions behind `distpmcmc.*` and the command line. Only those in `distpmcmc` are public."""
