"""The environment behind the interfaces of PettingZoo and Gymnasium. A form only repacks."""
