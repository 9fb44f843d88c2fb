"""The filters of Monsifrot et al. (2014), Yu et al. (2019) and Yu's thesis (2019), as published.

Equation numbers such as (4.14) are the thesis's. `engine` joins two halves that meet only in a `Model` and
in rows of samples: `prepare`, which is plain Python, and `cpu`, which runs the compiled `loop`.
``docs/published.md`` lists each departure from the papers.
"""
