"""What a candidate point is worth, and the search for the candidate that is worth most."""

from simopt.acquisition.candidates import CandidateSearch
from simopt.acquisition.improvement import LogExpectedImprovement

__all__ = ["CandidateSearch", "LogExpectedImprovement"]
