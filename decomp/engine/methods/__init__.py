"""The methods that offer plans and prove bounds."""
