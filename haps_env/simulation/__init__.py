"""The system over time: channels, feedback and traffic, and what hands each slot to the step."""
