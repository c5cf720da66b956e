"""The evaluator: files in and out, power flow and reliability."""
