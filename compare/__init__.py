"""Do the paths agree, and which is faster?"""
