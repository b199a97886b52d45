-- Which of our own applications made the calls of a route. It is in no leaf, and is never served to other Peers.
ALTER TABLE routes ADD COLUMN application text;
