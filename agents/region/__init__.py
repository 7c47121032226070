"""The regional router: diverts cargo to other ports by sea."""
