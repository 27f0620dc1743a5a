from django.db import models


class Product(models.Model):
    name = models.CharField(primary_key=True, max_length=100)
    stock = models.PositiveIntegerField()


class Order(models.Model):
    product = models.ForeignKey(Product, models.PROTECT)
    count = models.PositiveIntegerField()
    status = models.CharField(max_length=10, default="placed")
