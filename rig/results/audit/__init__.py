"""`rig verify`: is the record whole, was each point applied once, and were the loads delivered?"""
