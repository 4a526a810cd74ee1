// A developer's own settings must never lead a test to a real database.
for (const name of Object.keys(process.env)) {
  if (/^((PG|MYSQL|MONGO|REDIS|SQLITE|DATABASE)_(TEST_)?(URL|URI|PATH)|DB_\w+|MONGODB_\w+|APP_KEY)$/.test(name))
    delete process.env[name];
}
