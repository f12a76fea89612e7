"""Single sign-on, by LDAP and by OpenID Connect."""
