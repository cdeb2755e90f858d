def routes(run):
    return []
