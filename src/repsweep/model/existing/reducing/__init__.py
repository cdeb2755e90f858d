"""Project an LP on the full series onto a timeline, without knowing its equations."""
