"""The reserving methods by name. The Python interface, the command line, job files and back-tests all read this."""

from fastcred.core.registry import Registry

METHODS = Registry(
    "method",
    "fastcred.reserving.methods",
    {
        "chain-ladder": "chain_ladder:ChainLadder",
        "mack": "chain_ladder:Mack",
        "bootstrap": "bootstrap:Bootstrap",
        "bornhuetter-ferguson": "expected_loss:BornhuetterFerguson",
        "benktander": "expected_loss:Benktander",
        "cape-cod": "expected_loss:CapeCod",
        "least-squares": "least_squares:LeastSquares",
        "separation": "separation:Separation",
        "geometric-separation": "separation:GeometricSeparation",
        "de-vylder": "credibility_ibnr:DeVylder",
        "de-vylder-mack": "credibility_ibnr:DeVylderMack",
        "two-way": "credibility_ibnr:TwoWay",
        "credibility-chain-ladder": "credibility_chain_ladder:CredibilityChainLadder",
        "munich": "munich:Munich",
        "clark": "clark:Clark",
        "frequency-severity": "frequency_severity:FrequencySeverity",
        "auto": "auto.method:Auto",
        "selection": "selection:Selection",
    },
)
