"""Every root of a meromorphic g in a rectangle.

Around a closed path, (1/2πi) ∮ z^k g'/g dz is the sum of m·p^k over the points p inside, where m is the order of
a root or minus that of a pole. These moments suggest the points, small circles confirm them one by one, and a
rectangle is finished when the confirmed points account for all of its moments.
"""
