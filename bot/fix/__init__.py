"""Wire messages to inputs, orders to wire messages, and the QuickFIX sessions."""
