"""The surveys that send alerts, ZTF and Rubin: their packets, and the tables made of them."""
