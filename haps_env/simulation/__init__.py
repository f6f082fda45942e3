"""The system over time: channels, feedback and traffic, and the downlink that plays a slot."""
